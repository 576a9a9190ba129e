package tap

import "strings"

// Grouped writes a decimal for people, as in 2,500,000.25. Other text is returned as it is.
func Grouped(amount string) string {
	unsigned := strings.TrimPrefix(amount, "-")
	whole, fraction, _ := strings.Cut(unsigned, ".")
	if strings.Trim(whole+fraction, "0123456789") != "" {
		return amount
	}
	point := len(amount) - len(unsigned) + len(whole)
	for digits := 3; digits < len(whole); digits += 3 {
		amount = amount[:point-digits] + "," + amount[point-digits:]
	}
	return amount
}
