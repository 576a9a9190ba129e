package pages

import (
	"github.com/peeragent/agentd/internal/iso"
	"github.com/peeragent/agentd/protocols/tap"
)

func purpose(code tap.Purpose) string {
	if words := iso.Meaning(string(code)); words != "" {
		return words + " (" + string(code) + ")"
	}
	return "Code " + string(code)
}
