package aps

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// The root is worked out here from RFC 6962, section 2.1, for three messages.
func TestABundlesRootIsThatOfRFC6962(t *testing.T) {
	hash := func(prefix byte, parts ...[]byte) []byte {
		sum := sha256.Sum256(append([]byte{prefix}, slices.Concat(parts...)...))
		return sum[:]
	}
	messages := bytes.Fields([]byte("a b c"))
	_, root, err := newTree(messages)
	OK(t, err)
	want := hash(1, hash(1, hash(0, messages[0]), hash(0, messages[1])), hash(0, messages[2]))
	Equal(t, root, fmt.Sprintf("rfc6962-sha256:%x", want))
	for _, count := range []int{0, 1, MaxBundle + 1} {
		_, _, err := newTree(make([][]byte, count))
		Contains(t, err, "from 2 to 128")
	}
}
