package api

// A GatewayState says who can call the agent behind the A2A gateway.
type GatewayState string

// The states of a gateway.
const (
	GatewayGuarded     GatewayState = "guarded"
	GatewayOpen        GatewayState = "open"
	GatewayUnavailable GatewayState = "unavailable"
)

// Explain words the state for an operator.
func (s GatewayState) Explain() string {
	switch s {
	case GatewayGuarded:
		return "every call to the upstream needs credentials"
	case GatewayOpen:
		return "open to anyone, since the upstream's card asks for no credentials; set gateway.require_auth to close it"
	case GatewayUnavailable:
		return "the upstream's card cannot be read, or has no JSON-RPC interface; check gateway.upstream, and see the log"
	}
	return "the running node has no upstream; restart it"
}
