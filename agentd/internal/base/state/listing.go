package state

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Listings finds transactions by when they were created. Package transactions keeps
// it. It is defined here because the migration to format 2 builds it.
const Listings Index = "transactions_listed" // listing|second|id

// A Listing is one of the lists in [Listings]. Its name is a shortened hash, so a
// reader checks that each record is one that it wants.
type Listing string

// Everything lists every transaction.
const Everything Listing = "*"

const listingDigits = 12

// OfPeer lists the transactions with the peer whose record has the given id.
func OfPeer(peerID string) Listing { return Listing("p" + Hash(peerID)[:listingDigits]) }

// OfParty lists the transactions that name a party, or are on a connection for it.
func OfParty(id string) Listing { return Listing("c" + PartyKey(id)[:listingDigits]) }

// OfSpender lists the transactions that the [Spender] with the given id sent.
func OfSpender(id string) Listing { return Listing("s" + Hash(id)[:listingDigits]) }

// ListingsOf returns the lists that a transaction belongs on, besides [Everything].
func ListingsOf(peerID string, parties ...string) (lists []Listing) {
	if peerID != "" {
		lists = append(lists, OfPeer(peerID))
	}
	for _, party := range parties {
		if party != "" {
			lists = append(lists, OfParty(party))
		}
	}
	slices.Sort(lists)
	return slices.Compact(lists)
}

// Key returns a transaction's key in the list. With no id, it sorts before all of that second.
func (l Listing) Key(created time.Time, id string) string {
	const latest = 1<<36 - 1
	return Key(string(l), fmt.Sprintf("%09x", min(max(0, created.Unix()), latest)), id)
}

// IDs returns the ids of all the transactions in the list.
func (l Listing) IDs(tx *Tx) (ids []string) {
	for key := range Listings.Scan(tx, Prefix(string(l))) {
		ids = append(ids, LastPart(key))
	}
	return ids
}

// LastPart returns what follows the last separator of a key, or all of a key that has none.
func LastPart(key string) string { return key[strings.LastIndexByte(key, '|')+1:] }
