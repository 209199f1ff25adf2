# shellcheck shell=bash
# For the tests to source. An awk may take NaN for 0, for text, or for equal to anything, so none may reach one.

# Copies its input if every word is a finite number. Otherwise it prints nothing, and fails.
only_numbers() {
  awk '
    { text = text $0 "\n" }
    { for (i = 1; i <= NF; i++) if ($i !~ /^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$/) bad = $i }
    END {
      if (bad != "") { print "not a number: " bad > "/dev/stderr"; exit 1 }
      printf "%s", text
    }'
}

# It is tried whenever this file is read.
test_only_numbers() {
  local good=$'1 -2.5\n.5 +3.E-07' word text
  [[ $(only_numbers <<< "$good") == "$good" ]] || return 1
  for word in NaN nan -nan +NaN Infinity '****'; do
    for text in "$word 1 2" "1 $word 2" "1 2 $word" "$word"$'\n1' $'1\n'"$word"; do
      if text=$(only_numbers <<< "$text" 2> /dev/null) || [[ $text ]]; then return 1; fi
    done
  done
}
test_only_numbers || { echo "only_numbers fails its own test" >&2 && exit 1; }
