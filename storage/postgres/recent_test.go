package postgres

import (
	"strconv"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestWhatIsRememberedIsBounded(t *testing.T) {
	const room = 64 << 10
	seen, usual := newRecent[page](room), habit{}
	for i := range 2000 {
		key := strconv.Itoa(i % 700)
		seen.set(keyRead("t", key), page{records: []record{{key, make([]byte, i%100*30)}}})
		usual = usual.after(plan{keyRead("t", key): 1, keyRead("u", key): 1, keyRead("v", key): 1})
	}
	held := 0
	for _, r := range seen.values.Keys() {
		held += r.size() + seen.get(r).size()
	}
	testenv.Equal(t, held, seen.used)
	testenv.Equal(t, held > 0 && held <= room, true)
	testenv.Equal(t, len(usual), longestHabit)
}
