package state

import (
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestNoReadFindsALapsedRecord(t *testing.T) {
	const codes Temporary[string] = "codes"
	OK(t, newDB(t).Update(t.Context(), func(tx *Tx) error {
		for _, key := range []string{"a", "c", "d"} {
			codes.Put(tx, key, key, tx.Now.Add(time.Hour))
		}
		codes.Put(tx, "b", "b", tx.Now.Add(-time.Second))

		_, found := codes.Get(tx, "b")
		Equal(t, found, false)
		var scanned string
		for _, code := range ScanTemporary(tx, codes, All()) {
			scanned += code
		}
		Equal(t, scanned, "acd")
		first := Must(ListTemporary(tx, codes, All(), api.Paging{Limit: 2}, AsIs))
		Equal(t, strings.Join(first.Items, ""), "ac")
		last := Must(ListTemporary(tx, codes, All(), api.Paging{Limit: 2, Cursor: first.Next}, AsIs))
		Equal(t, strings.Join(last.Items, "")+last.Next, "d")
		return nil
	}))
}
