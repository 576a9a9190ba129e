// Package did resolves decentralized identifiers to the keys and services
// that DIDComm needs. It knows did:key, did:jwk, did:web, did:peer:0, 2
// and 4, and any DID whose document its caller has pinned.
package did

import (
	"errors"
	"fmt"
	"strings"
)

// MaxLength is the default limit on the length of a DID, in bytes.
const MaxLength = 8 << 10

var (
	// ErrInvalid is the error of a malformed DID, key or document.
	ErrInvalid = errors.New("invalid DID")
	// ErrNotFound is the error of a DID that has no document, or whose method
	// is unknown.
	ErrNotFound = errors.New("cannot resolve the DID")
	// ErrUnreachable is the error of a document that could not be fetched.
	// Trying later may work.
	ErrUnreachable = errors.New("cannot fetch the DID document")
)

// Validate checks that id is a DID, with no path, query or fragment.
func Validate(id string) error {
	rest, isDID := strings.CutPrefix(id, "did:")
	method, specific, _ := strings.Cut(rest, ":")
	if !isDID || method == "" || specific == "" || strings.HasSuffix(specific, ":") ||
		!only(method, "") || method != strings.ToLower(method) ||
		!only(specific, ".-_:%=") { // "=" pads the services of some did:peer:2
		return fmt.Errorf("%w: %.80q is not of the form did:METHOD:ID", ErrInvalid, id)
	}
	return nil
}

// only reports whether s has nothing but ASCII letters, digits and extra.
func only(s, extra string) bool {
	for i := range len(s) {
		c := s[i]
		if (c|0x20 < 'a' || c|0x20 > 'z') && (c < '0' || c > '9') && strings.IndexByte(extra, c) < 0 {
			return false
		}
	}
	return true
}

// Of returns the DID that a DID URL, such as a key id, belongs to.
func Of(didURL string) string {
	if i := strings.IndexAny(didURL, "/?#"); i >= 0 {
		return didURL[:i]
	}
	return didURL
}

// Canonical returns the spelling by which a DID is compared: the short form
// of a did:peer:4 whose hash holds, and any other DID as it is.
func Canonical(id string) string {
	if short, _, err := splitPeer4(id); err == nil {
		return short
	}
	return id
}

// Same reports whether a and b spell the same DID.
func Same(a, b string) bool { return a == b || Canonical(a) == Canonical(b) }
