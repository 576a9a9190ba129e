package packed

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestTheDictionaryNeverChanges(t *testing.T) {
	Equal(t, fmt.Sprintf("%x", sha256.Sum256(commonText)), "f7815838d9fecea4aff0aeabaffd06fee205f4c79c6f51d7472930c05373e956")
}

func TestALongRecordStaysReadable(t *testing.T) {
	for _, length := range []int{mostBytes, mostBytes + 1} {
		record := []byte(strings.Repeat("7", length))
		Equal(t, bytes.Equal(Must(Open(Append(nil, record))), record), true)
	}
	Contains(t, Err(Open([]byte{mark, 0xff, 0xff, 0xff, 0x7f})), "it claims")
}

func FuzzPacked(f *testing.F) {
	f.Add([]byte(`{"role":"authorizer","peer":"","state":"authorized"}`))
	f.Add(Append(nil, commonText[:200]))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = Open(data)
		Equal(t, bytes.Equal(Must(Open(Append([]byte("room"), data)[4:])), data), true)
	})
}
