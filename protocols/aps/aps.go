// Package aps implements section 23 of the Agent Passport Standard, and its
// binding to DIDComm, as pure functions: it does no I/O and has no clock.
package aps

import (
	"fmt"
	"time"
)

// Protocol is the prefix of this binding's DIDComm message types.
const Protocol = "https://agentpassport.org/a2a/1.1"

// The message types of a session.
const (
	TypeHello       = Protocol + "/A2A-Hello"
	TypeHelloAck    = Protocol + "/A2A-HelloAck"
	TypeAuth        = Protocol + "/A2A-Auth"
	TypeAuthResp    = Protocol + "/A2A-AuthResp"
	TypeEstablished = Protocol + "/A2A-SessionEstablished"
	TypeEnvelope    = Protocol + "/A2A-Envelope"
	TypeNegotiation = Protocol + "/A2A-TrustNegotiation"
	TypeTrustAccept = Protocol + "/A2A-TrustAccept"
	TypeTrustReject = Protocol + "/A2A-TrustReject"
	TypeCredentials = Protocol + "/A2A-Credentials"
)

// A Code is one of the error codes of section 23.8.3.
type Code string

// The codes.
const (
	AuthFailed        Code = "A2A-001"
	TrustInsufficient Code = "A2A-002"
	CapabilityDenied  Code = "A2A-003"
	SessionExpired    Code = "A2A-004"
	RateLimited       Code = "A2A-005"
	AgentNotFound     Code = "A2A-006"
	EnvelopeInvalid   Code = "A2A-007"
	TokenRevoked      Code = "A2A-008"
	Blacklisted       Code = "A2A-009"
	DisputePending    Code = "A2A-010"
)

var codeNames = map[Code]string{
	AuthFailed: "auth_failed", TrustInsufficient: "trust_insufficient", CapabilityDenied: "capability_denied",
	SessionExpired: "session_expired", RateLimited: "rate_limited", AgentNotFound: "agent_not_found",
	EnvelopeInvalid: "envelope_invalid", TokenRevoked: "token_revoked", Blacklisted: "blacklisted",
	DisputePending: "dispute_pending",
}

// Name returns the standard's name for the code, or "" if it has none.
func (c Code) Name() string { return codeNames[c] }

// An Error is a failure that has a code.
type Error struct {
	Code   Code
	Detail string
}

func (e *Error) Error() string { return fmt.Sprintf("%s %s: %s", e.Code, e.Code.Name(), e.Detail) }

// Errorf returns an [*Error] with the code.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{Code: c, Detail: fmt.Sprintf(format, args...)}
}

// stamp is how documents state a time: in UTC, to the second.
func stamp(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }
