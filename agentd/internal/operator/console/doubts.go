package console

import (
	"slices"
	"strings"

	"github.com/peeragent/agentd/internal/iso"
	"github.com/peeragent/agentd/internal/spelling"
)

// ISO changes its lists, so a code that is not in them is asked about once, and never refused.

func doubtCurrency(typed string) string {
	return unlisted(typed, iso.Currencies(), "ISO 4217's list of currencies")
}

func doubtPurposes(typed string) string {
	return unlisted(typed, iso.Purposes(), "ISO 20022's list of purposes")
}

// codesIn splits what was typed at its commas and spaces.
func codesIn(typed string) []string {
	return strings.Fields(strings.ReplaceAll(strings.ToUpper(typed), ",", " "))
}

func unlisted(typed string, known []string, list string) string {
	var doubts []string
	for _, code := range codesIn(typed) {
		if !slices.Contains(known, code) {
			doubts = append(doubts, code+" is not in "+list+spelling.Hint(code, known)+".")
		}
	}
	return strings.Join(doubts, " ")
}

func (in *input) doubting(doubt func(string) string) *input {
	in.doubt = doubt
	return in
}

// warn marks the inputs that are probably mistyped, unless those are the very warnings that were seen.
func (f *form) warn(seen string) bool {
	doubts := map[string]string{}
	for _, in := range f.Inputs {
		if in.doubt == nil {
			continue
		}
		if doubt := in.doubt(in.Value); doubt != "" {
			doubts[in.Name] = doubt
		}
	}
	if len(doubts) == 0 {
		return false
	}
	f.Warned = digestOf(doubts)
	if f.Warned == seen {
		return false
	}
	for _, in := range f.Inputs {
		if doubt := doubts[in.Name]; doubt != "" {
			in.Problem = doubt + " Correct it, or send the form again to keep it."
		}
	}
	return true
}
