# @package _global_
# The Liljencrants-Fant pulse, shaped by Rd.
source: lf
