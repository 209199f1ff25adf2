# Picks the rows of vtdp5 out of the tables that paper.f90 prints, for the end of `make demo`.
BEGIN {
  FS = " *[|] *"
  print "vtdp5 on the paper's examples:   error in Q   (paper)    steps   (paper)"
}
/^## Example/ { example = substr($0, 4) }
# Examples 1 to 4 have tables of nine columns.
$2 == "vtdp5" && NF == 11 { printf "  %-30s %10s %9s %8s %9s\n", example, $3, $4, $7, $8 }
