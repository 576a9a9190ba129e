package main

import (
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestOnlyUnchangedPagesOfTheProgramAreReleased(t *testing.T) {
	const smaps = `00400000-00500000 r-xp 00000000 fe:00 17    /opt/my bin/agentd
Rss:                 900 kB
Anonymous:             0 kB
00500000-00600000 r--p 00100000 fe:00 17    /opt/my bin/agentd
Anonymous:            64 kB
00600000-00700000 rw-p 00200000 fe:00 17    /opt/my bin/agentd
Anonymous:             0 kB
00700000-00800000 r--s 00000000 fe:00 18    /var/lib/agentd/state.db
Anonymous:             0 kB
00800000-00900000 r--p 00000000 00:00 0
Anonymous:             0 kB
`
	found := unchangedMappings(smaps, "/opt/my bin/agentd")
	Equal(t, len(found), 1)
	Equal(t, found[0], mapping{0x400000, 0x500000})
}
