package did

import (
	"slices"
	"strconv"
	"strings"
)

// A Naming is one implementation's way to make the key ids of a did:peer:0 or
// did:peer:2, which the DID itself does not spell out. The zero value is the
// specification's, which numbers the keys from "#key-1" in the DID's order.
type Naming string

const (
	// These two name a key by its own encoding, with or without the leading "z".
	// Either may be followed by "/" and the length to which it is cut.
	byMultibase Naming = "multibase"
	byEncoding  Naming = "encoding"

	// The others number the keys in another way.
	skippingUnused      Naming = "skipping-unused" // only V and E keys count
	authenticationFirst Naming = "authentication-first"
	fromZero            Naming = "from-zero"
	perPurpose          Naming = "per-purpose"
)

var numberings = []Naming{skippingUnused, authenticationFirst, fromZero, perPurpose}

// Rename returns the key under the id that the naming gives it. A key of
// another DID method keeps its id.
func (n Naming) Rename(key Key) Key {
	owner := Of(key.ID)
	if n == "" || !impliesKeyIDs(owner) {
		return key
	}
	if fragment := n.fragment(key); fragment != "" {
		key.ID = owner + "#" + fragment
	}
	return key
}

func impliesKeyIDs(id string) bool {
	return strings.HasPrefix(id, peer2Prefix) || strings.HasPrefix(id, peer0Prefix)
}

func (n Naming) fragment(key Key) string {
	kind, cut, _ := strings.Cut(string(n), "/")
	var text string
	switch Naming(kind) {
	case byMultibase:
		text = key.Public.Multibase()
	case byEncoding:
		text = key.Public.Multibase()[1:]
	default:
		return n.numbered(key)
	}
	if length, err := strconv.Atoi(cut); err == nil && length > 0 && length < len(text) {
		return text[:length]
	}
	return text
}

// numbered returns the fragment of a key that has the specification's number, or "".
func (n Naming) numbered(key Key) string {
	owner, fragment, _ := strings.Cut(key.ID, "#")
	purposes := keyPurposes(owner)
	place, err := strconv.Atoi(strings.TrimPrefix(fragment, "key-"))
	if err != nil || place < 1 || place > len(purposes) {
		return ""
	}
	soFar, purpose := purposes[:place], purposes[place-1:place]
	var number int
	switch n {
	case skippingUnused:
		number = strings.Count(soFar, "V") + strings.Count(soFar, "E")
	case authenticationFirst:
		number = strings.Count(soFar, purpose)
		if purpose == "E" {
			number += strings.Count(purposes, "V")
		}
	case fromZero:
		number = place - 1
	case perPurpose:
		number = strings.Count(soFar, purpose)
	default:
		return ""
	}
	return "key-" + strconv.Itoa(number)
}

// keyPurposes returns the purpose letter of each key of a did:peer:2, in order.
func keyPurposes(id string) string {
	parts, isPeer2 := strings.CutPrefix(id, peer2Prefix)
	if !isPeer2 {
		return ""
	}
	var purposes []byte
	for part := range strings.SplitSeq(parts, ".") {
		if part != "" && part[0] != 'S' {
			purposes = append(purposes, part[0])
		}
	}
	return string(purposes)
}

// findRenumbered returns the one of keys that another numbering calls kid.
func findRenumbered(keys []Key, kid string) (Key, bool) {
	for _, numbering := range numberings {
		for _, key := range keys {
			if numbering.Rename(key).ID == kid {
				return key, true
			}
		}
	}
	return Key{}, false
}

// A Mention is a key, and the id that a message wrote for it.
type Mention struct {
	Key Key
	As  string
}

// Revise returns the naming that explains the mentions: n itself if it does,
// or if they show nothing. Where no naming explains them all, the earlier ones decide.
func (n Naming) Revise(mentions ...Mention) Naming {
	if !slices.ContainsFunc(mentions, func(m Mention) bool { return impliesKeyIDs(Of(m.Key.ID)) }) {
		return n // No naming renames these keys.
	}
	candidates := slices.Concat([]Naming{n, ""}, numberings, []Naming{byMultibase, byEncoding})
	for _, mention := range mentions {
		owner, fragment, _ := strings.Cut(mention.As, "#")
		if owner != Of(mention.Key.ID) || !impliesKeyIDs(owner) {
			continue
		}
		cut := Naming("/" + strconv.Itoa(len(fragment)))
		candidates = append(candidates, byMultibase+cut, byEncoding+cut)
	}
	for _, mention := range mentions {
		fitting := slices.DeleteFunc(slices.Clone(candidates), func(candidate Naming) bool {
			return candidate.Rename(mention.Key).ID != mention.As
		})
		if len(fitting) > 0 {
			candidates = fitting
		}
	}
	return candidates[0]
}
