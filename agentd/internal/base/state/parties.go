package state

import "github.com/peeragent/agentd/protocols/tap"

// PartyKey returns the part of a key that stands for a party, however its id is spelled.
func PartyKey(id string) string { return Hash(tap.CanonicalID(id)) }
