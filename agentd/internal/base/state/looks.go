package state

import "github.com/peeragent/agentd/internal/names"

// PeerLooks lists the peers whose names are worth imitating. Package peers keeps
// it. It is defined here because the migration to format 2 builds it.
const PeerLooks Index = "peers_by_look" // look key|peer id

// LookKey returns the part of a key that stands for all names that look like one, or "".
func LookKey(name string) string {
	if look := names.Look(name); look != "" {
		return Hash(look)
	}
	return ""
}

// claimant is the part of a format 1 peer that says what it calls itself. Its tier is left to the reader.
type claimant struct {
	Name     string `json:"name"`
	Stranger string `json:"stranger"`
}

func indexLooks(tx *Tx) {
	var keys []string
	for id, peer := range Table[claimant]("peers").Scan(tx, All()) {
		if look := LookKey(peer.Name); look != "" && peer.Stranger == "" {
			keys = append(keys, Key(look, id))
		}
	}
	for _, key := range keys {
		PeerLooks.Add(tx, key)
	}
}
