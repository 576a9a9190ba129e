package oob_test

import (
	"strings"
	"testing"

	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/oob"
)

func TestAnInvitationOfALaterMinorVersionIsRead(t *testing.T) {
	parse := func(version string) error {
		text := strings.Replace(invitation, "/2.0/", version, 1)
		return Err(oob.Parse(Must(didcomm.ParseMessage([]byte(text)))))
	}
	OK(t, parse("/2.1/"))
	Contains(t, parse("/3.0/"), "not an invitation")
}
