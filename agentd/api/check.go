package api

// A PeerCheck is a walk along the way to a peer. It ends at the first step that fails.
type PeerCheck struct {
	Peer  string      `json:"peer"`
	OK    bool        `json:"ok"`
	Steps []CheckStep `json:"steps"`
	// Failed names the step that failed, and Advice says what to do about it.
	Failed string `json:"failed,omitempty"`
	Advice string `json:"advice,omitempty"`
}

// A CheckStep is one step of a [PeerCheck].
type CheckStep struct {
	Step   string `json:"step" enum:"resolve,keys,endpoint,tls,handshake,dialect,clock,our trust,their trust"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
}
