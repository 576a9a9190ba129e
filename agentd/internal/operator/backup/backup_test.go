package backup

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/wallet"
)

func FuzzBackup(f *testing.F) {
	f.Add([]byte("\x05state\x01t\x01k\x02{}"))
	f.Add([]byte(`{"agentd_backup":1,"lock":{"sealed":"AAAA"}}` + "\nage-encryption.org/v1\n"))
	secret := Must(wallet.KeyFile(bytes.Repeat([]byte("0"), 64)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if Read(bytes.NewReader(data), secret, func(Record) error { return nil }) == nil {
			t.Fatal("a backup opened without its secret")
		}
		r, err := readRecord(bufio.NewReader(bytes.NewReader(data)))
		if err != nil {
			return
		}
		var again bytes.Buffer
		out := bufio.NewWriter(&again)
		OK(t, errors.Join(r.write(out), out.Flush()))
		Equal(t, fmt.Sprint(Must(readRecord(bufio.NewReader(&again)))), fmt.Sprint(r))
	})
}
