package aps

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
)

// A bundle is an envelope with several signed messages, a line each. Its hash is the
// root of their Merkle tree (RFC 6962), so one can be shown without the others.

// MaxBundle is how many messages a bundle may have.
const MaxBundle = 128

const rootPrefix = "rfc6962-sha256:"

// An Inclusion places one message in its bundle.
type Inclusion struct {
	// Index counts from 0.
	Index int `json:"index"`
	// Path is the audit path of RFC 6962: its hashes one after another, from the leaf up.
	Path []byte `json:"path"`
}

// IsBundle reports whether the envelope carries several messages.
func (e *Envelope) IsBundle() bool { return e.Count != 0 }

// SealBundle is [Session.Seal] for 2 to [MaxBundle] messages, none of which has a line feed.
func (s Session) SealBundle(id string, messages [][]byte, secret didcomm.Secret, to string, now time.Time) (*Envelope, error) {
	hasLineFeed := func(message []byte) bool { return bytes.IndexByte(message, '\n') >= 0 }
	if slices.ContainsFunc(messages, hasLineFeed) {
		return nil, EnvelopeInvalid.Errorf("a message in a bundle has no line feed")
	}
	_, root, err := newTree(messages)
	if err != nil {
		return nil, err
	}
	header := envelopeHeader{ID: id, Count: len(messages), PayloadHash: root, To: to}
	return s.seal(header, messages, secret, now)
}

// OpenBundle is [Session.Open] for a bundle. It returns the messages, and for each an envelope
// that is evidence of that message alone.
func (s Session) OpenBundle(e *Envelope, sender *did.Document, now time.Time, skew time.Duration) ([][]byte, []Envelope, error) {
	payload, err := s.open(e, sender, now, skew)
	if err != nil {
		return nil, nil, err
	}
	messages := bytes.SplitN(payload, []byte{'\n'}, MaxBundle+1)
	hashes, root, err := newTree(messages)
	if err != nil {
		return nil, nil, err
	}
	if len(messages) != e.Count || root != e.PayloadHash {
		return nil, nil, errPayloadHash
	}
	evidence := make([]Envelope, len(messages))
	for i := range messages {
		proof, err := tlog.ProveRecord(int64(e.Count), int64(i), hashes)
		if err != nil {
			return nil, nil, err
		}
		inclusion := &Inclusion{Index: i, Path: make([]byte, 0, len(proof)*tlog.HashSize)}
		for _, hash := range proof {
			inclusion.Path = append(inclusion.Path, hash[:]...)
		}
		evidence[i] = Envelope{envelopeHeader: e.envelopeHeader, Proof: e.Proof, Inclusion: inclusion}
	}
	return messages, evidence, nil
}

// includes reports whether the envelope's inclusion leads from a message to its root.
func (e *Envelope) includes(message []byte) bool {
	digits, isRoot := strings.CutPrefix(e.PayloadHash, rootPrefix)
	var root Bytes32
	if !isRoot || root.UnmarshalText([]byte(digits)) != nil {
		return false
	}
	if e.Inclusion == nil || e.Count > MaxBundle || len(e.Inclusion.Path)%tlog.HashSize != 0 {
		return false
	}
	var proof tlog.RecordProof
	for hash := range slices.Chunk(e.Inclusion.Path, tlog.HashSize) {
		proof = append(proof, tlog.Hash(hash))
	}
	return tlog.CheckRecord(proof, int64(e.Count), tlog.Hash(root), int64(e.Inclusion.Index), tlog.RecordHash(message)) == nil
}

// A tree holds its hashes in the order that package tlog stores them.
type tree []tlog.Hash

func newTree(messages [][]byte) (t tree, root string, err error) {
	if len(messages) < 2 || len(messages) > MaxBundle {
		return nil, "", EnvelopeInvalid.Errorf("a bundle has from 2 to %d messages", MaxBundle)
	}
	t = make(tree, 0, 2*len(messages))
	for i, message := range messages {
		added, err := tlog.StoredHashes(int64(i), message, t)
		if err != nil {
			return nil, "", err
		}
		t = append(t, added...)
	}
	hash, err := tlog.TreeHash(int64(len(messages)), t)
	return t, rootPrefix + hex.EncodeToString(hash[:]), err
}

// ReadHashes implements [tlog.HashReader].
func (t tree) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	hashes := make([]tlog.Hash, len(indexes))
	for i, index := range indexes {
		hashes[i] = t[index]
	}
	return hashes, nil
}
