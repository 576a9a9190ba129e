package sheet

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// A Mark is what stands between a number's whole part and its fraction.
type Mark string

// The marks.
const (
	// Unknown is the mark of a file that does not show which it uses.
	Unknown Mark = ""
	Point   Mark = "."
	Comma   Mark = ","
)

// ErrAmbiguous is the error of a number that has a different value under each mark.
var ErrAmbiguous = errors.New("is ambiguous")

var (
	exponent = regexp.MustCompile(`^\d+([.,]\d+[eE][-+]?|[eE][-+])\d+$`)
	// wholePart has "_" between groups, which are of three digits, or in India of two and a last of three.
	wholePart = regexp.MustCompile(`^(\d*|[1-9]\d{0,2}(_\d{3})+|[1-9]\d?(_\d{2})+_\d{3})$`)
	digits    = regexp.MustCompile(`^\d+$`)
	// plainly gives one spelling to the spaces, and one to the apostrophes, that group digits.
	// It also narrows the full-width marks.
	plainly = strings.NewReplacer("\u00a0", " ", "\u202f", " ", "\u2009", " ", "’", "'", "ʼ", "'", "\u066c", "'",
		"．", ".", "，", ",")
	// zeros start the digits of ASCII, Arabic, Persian, Devanagari, Bengali, Thai and full-width text.
	zeros = []rune{'0', '\u0660', '\u06f0', '\u0966', '\u09e6', '\u0e50', '\uff10'}
)

// IsExponent reports whether text is like 1.2E+11, which is how a spreadsheet saves a long number that it has rounded.
func IsExponent(text string) bool { return exponent.MatchString(text) }

// MarkOf returns the mark that numbers show their file to use. It is [Unknown] if none shows it, or if they disagree.
func MarkOf(numbers []string) Mark {
	var point, comma bool
	for _, number := range numbers {
		withPoint, withComma := Point.read(number) != "", Comma.read(number) != ""
		point = point || (withPoint && !withComma)
		comma = comma || (withComma && !withPoint)
	}
	switch {
	case point == comma:
		return Unknown
	case point:
		return Point
	}
	return Comma
}

// Number returns text as digits with at most one point.
func (m Mark) Number(text string) (string, error) {
	withPoint, withComma := Point.read(text), Comma.read(text)
	switch {
	case IsExponent(text):
		return "", fmt.Errorf("%q has an exponent, and may have been rounded; format the column as a plain number", text)
	case withPoint == "" && withComma == "":
		return "", fmt.Errorf("%.60q is not a number such as 1234.50, 1,234.50 or 1.234,50, with no sign or symbol", text)
	case m != Unknown && m.read(text) == "":
		return "", fmt.Errorf("%q is not a number whose decimal mark is %q", text, m)
	case m != Unknown:
		return m.read(text), nil
	case withPoint == "":
		return withComma, nil
	case withComma == "" || withComma == withPoint:
		return withPoint, nil
	}
	return "", fmt.Errorf("%q %w: it may be %s or %s", text, ErrAmbiguous, withPoint, withComma)
}

// read returns "" if text is no number under the mark.
func (m Mark) read(text string) string {
	text = strings.ReplaceAll(asciiDigits(text), arabicDecimalMark, string(m))
	whole, fraction, marked := strings.Cut(plainly.Replace(text), string(m))
	if text == "" || strings.Contains(text, "_") || (marked && !digits.MatchString(fraction)) {
		return ""
	}
	if i := strings.IndexAny(whole, ".,' "); i >= 0 {
		whole = strings.ReplaceAll(whole, whole[i:i+1], "_")
	}
	if !wholePart.MatchString(whole) {
		return ""
	}
	whole = strings.ReplaceAll(whole, "_", "")
	switch {
	case !marked:
		return whole
	case whole == "":
		return "0." + fraction
	}
	return whole + "." + fraction
}

// arabicDecimalMark never groups digits, so it stands for either mark.
const arabicDecimalMark = "\u066b"

// asciiDigits rewrites the digits of another script. Text that mixes scripts stays as it is, and is
// no number: the Arabic zero is a dot, and between ASCII digits would pass for a point.
func asciiDigits(text string) string {
	var script rune
	mixed := false
	rewritten := strings.Map(func(r rune) rune {
		for _, zero := range zeros {
			if zero <= r && r <= zero+9 {
				mixed = mixed || (script != 0 && script != zero)
				script = zero
				return '0' + r - zero
			}
		}
		return r
	}, text)
	if mixed {
		return text
	}
	return rewritten
}
