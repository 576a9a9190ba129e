// Package spelling finds the word that a person probably meant.
package spelling

import (
	"slices"
	"strings"

	"github.com/xrash/smetrics"
)

// longest bounds the words that are compared, since the work grows with their length.
const longest = 100

// Nearest returns the known word that is most like typed, and the earliest of
// equals. It is "" if none is close.
func Nearest(typed string, known []string) string {
	if typed == "" || len(typed) > longest {
		return ""
	}
	nearest, least := "", 1+2*max(1, (len(typed)+1)/3)
	for _, word := range known {
		if d := distance(strings.ToLower(typed), strings.ToLower(word)); d < least {
			nearest, least = word, d
		}
	}
	return nearest
}

// distance counts 2 for each edit. Letters in the wrong order, and a word cut short, count as less.
func distance(typed, word string) int {
	edits := 2 * smetrics.WagnerFischer(typed, word, 1, 1, 1)
	switch {
	case edits == 0:
		return 0
	case edits == 4 && slices.Equal(slices.Sorted(slices.Values([]byte(typed))), slices.Sorted(slices.Values([]byte(word)))):
		return 1
	case len(typed) >= 3 && strings.HasPrefix(word, typed):
		return 2
	}
	return edits
}

// Hint returns the end of a sentence that offers the [Nearest] word, or "".
func Hint(typed string, known []string) string {
	if nearest := Nearest(typed, known); nearest != "" {
		return " (did you mean " + nearest + "?)"
	}
	return ""
}
