package tap

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// leiSpellings are the names that TAIPs 6 and 11 and tap-rs give the member.
var leiSpellings = []string{"leiCode", "lei:leiCode", "https://schema.org/leiCode"}

// takeLEI removes the LEI in each of its spellings, which must agree.
func (m members) takeLEI() (lei string, err error) {
	for _, spelling := range leiSpellings {
		var given string
		if err := m.take(spelling, &given); err != nil {
			return "", err
		}
		switch {
		case len(given) > longestCode:
			return "", fmt.Errorf("%s is longer than %d bytes", spelling, longestCode)
		case given != "" && lei != "" && !strings.EqualFold(given, lei):
			return "", fmt.Errorf("%s disagrees with another spelling of leiCode", spelling)
		}
		lei = cmp.Or(lei, given)
	}
	return lei, nil
}

// ErrLEICheckDigits is the error of an LEI that has the right form, and a mistake in it.
var ErrLEICheckDigits = errors.New("its check digits are wrong")

// CheckLEI checks a Legal Entity Identifier by ISO 17442: its form, and its two check digits.
func CheckLEI(lei string) error {
	const alphabet = "0123456789" + upperCase
	if len(lei) != 20 || strings.Trim(lei, alphabet) != "" {
		return errors.New("an LEI is 20 digits and capital letters")
	}
	remainder := 0
	for _, character := range lei {
		value, shift := strings.IndexRune(alphabet, character), 10
		if value > 9 {
			shift = 100
		}
		remainder = (remainder*shift + value) % 97
	}
	if remainder != 1 {
		return ErrLEICheckDigits
	}
	return nil
}
