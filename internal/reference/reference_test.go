package reference_test

import (
	"testing"

	"github.com/peeragent/agentd/internal/reference"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestPlain(t *testing.T) {
	for _, key := range []string{
		"José 3", "Jose\u0301 3", " José \t 3\n", "José\u00a03", "José\u30003", "José\t3\x00",
		"\u200eJo\u00adse\u200b\u0301 3\ufe0f",
	} {
		Equal(t, reference.Plain(key), "José 3")
	}
	for _, key := range []string{"josé 3", "Jose 3", "José3", "José 03", "José ³"} {
		Equal(t, reference.Plain(key), key)
	}
	Equal(t, reference.Plain(" \u200b"), "")
}
