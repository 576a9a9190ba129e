// Package reference says when two idempotency keys are the same one. People type
// and paste them, and a key that only looks the same as before would pay twice.
package reference

import (
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Plain returns the one spelling of keys that differ only in how their accents are encoded,
// in invisible characters, or in the kind and number of their spaces. It is "" for a blank key.
func Plain(key string) string {
	visible := strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cc, unicode.Cf, unicode.Variation_Selector) && !unicode.IsSpace(r) {
			return -1
		}
		return r
	}, key)
	return norm.NFC.String(strings.Join(strings.Fields(visible), " "))
}
