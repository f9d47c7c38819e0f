"""The steps behind `mortbench.read`, in the order in which data pass through them.

documents   find the files of a folder or zip
decode      turn bytes into sheets of text cells (text, workbook)
header      find the header and name its columns (words, labels)
rows        tell data from totals and notes
series      parse the numbers and label them (numbers, context, hmd)
grid        lay each series out by age and year
assemble    join deaths, exposures and rates into surfaces
"""
