package api

// A Line is every DID that a peer has had, or that one of those rotated to.
type Line struct {
	// Peer is the present DID.
	Peer string `json:"peer"`
	// Revoked is set if the present DID is revoked, and Contested if one key
	// rotated to two DIDs. Either stops the peer until the line is settled.
	Revoked   bool   `json:"revoked"`
	Contested bool   `json:"contested"`
	Links     []Link `json:"links"`
	// Proposed are the DIDs that a did:web's key named, and its document did not.
	Proposed []string `json:"proposed,omitempty"`
}

// A Link is one DID of a line.
type Link struct {
	DID string `json:"did"`
	// From is the DID that rotated to it, if one did.
	From    string   `json:"from,omitempty"`
	Role    LinkRole `json:"role"`
	Revoked bool     `json:"revoked"`
}

// A LinkRole is what a DID is to its line.
type LinkRole string

// The roles of a link.
const (
	LinkPresent   LinkRole = "present"
	LinkEarlier   LinkRole = "earlier"
	LinkRival     LinkRole = "rival"     // It claims the record too.
	LinkDismissed LinkRole = "dismissed" // The operator settled on another DID.
)

// A PeerSettlement names the DID under which a peer goes on.
type PeerSettlement struct {
	As string `json:"as"`
}

// Marks are what a node holds against a peer's reputation.
type Marks struct {
	Peer  string `json:"peer"`
	Marks []Mark `json:"marks"`
}

// A Mark is an abuse report or a lost dispute. It lasts a year.
type Mark struct {
	ID      string  `json:"id"`
	Penalty float64 `json:"penalty"`
	Why     string  `json:"why"`
}

// A MarkClearance names the mark to remove. With no ID, all are.
type MarkClearance struct {
	ID string `json:"id,omitempty"`
}
