package state

import (
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeragent/agentd/internal/names"
)

// PeerLooks lists the peers whose names are worth imitating. Package peers keeps
// it. It is defined here because the migration to format 2 builds it.
const PeerLooks Index = "peers_by_look" // look key|peer id

// LookKey returns the part of a key that stands for all names that look like one, or "".
func LookKey(name string) string {
	key, known := lookKeys.Get(name)
	if known {
		return key
	}
	if look := names.Look(name); look != "" {
		key = Hash(look)
	}
	if len(name) <= 256 {
		lookKeys.Add(name, key)
	}
	return key
}

// lookKeys remembers some, since every view of a thread asks for its peer's.
var lookKeys, _ = lru.New[string, string](256)
