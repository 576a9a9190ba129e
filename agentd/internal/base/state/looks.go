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
