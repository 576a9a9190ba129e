package tap

import "github.com/peeragent/agentd/didcomm/did"

// CanonicalID returns the spelling by which [SameID] compares ids.
func CanonicalID(id string) string { return did.Canonical(foldEVM(id)) }
