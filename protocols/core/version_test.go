package core_test

import (
	"cmp"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/core"
)

func TestVersionsOfAMessageType(t *testing.T) {
	const base = "https://a.example/"
	known := []string{base + "lunch-date/2.1/ask", base + "lunch-date/2.1/say-yes"}
	for written, want := range map[string]string{
		"lunch-date/2.1/ask":     known[0],
		"lunch-date/2.10/ask":    known[0],
		"Lunch_Date/2.2/SayYes":  known[1],
		"lunch-date/2.2/new":     base + "lunch-date/2.1/new",
		"lunch-date/2.0/ask":     "",
		"lunch-date/3.1/ask":     "",
		"lunch-date/1.9/ask":     "",
		"dinner/2.1/ask":         "",
		"x/lunch-date/2.1/ask":   "",
		"lunch-date/2.1-rc1/ask": "",
	} {
		Equal(t, core.Understand(base+written, known...), cmp.Or(want, base+written))
	}
	Equal(t, core.OtherVersion(base+"lunch-date/3.0/ask", known...), base+"lunch-date/2.1")
	Equal(t, core.OtherVersion(base+"lunch-date/2.1/new", known...), "")
}
