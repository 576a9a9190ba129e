package threads

import (
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
)

// requestMembers gives, for a member of a TAP request, the member of the admin API that it is made from.
var requestMembers = map[string]string{
	"principal": "for", "originator": "originator", "customer": "originator",
	"beneficiary": "beneficiary", "merchant": "beneficiary", "transactionValue": "value",
	"amount": "amount", "asset": "asset", "invoice": "invoice", "agreement": "agreement",
}

// invalidRequest words the verdict on this node's own request in the terms of the
// operator who asked for it. Each of the verdict's faults begins with its member.
func invalidRequest(verdict error) error {
	first, _, _ := strings.Cut(verdict.Error(), "; ")
	path, problem, _ := strings.Cut(first, " ")
	path, isID := strings.CutSuffix(path, ".@id")
	if isID {
		problem = "must be a DID or another IRI, such as did:web:example.com or mailto:alice@example.com"
	}
	member := requestMembers[path]
	if strings.HasPrefix(path, "constraints.") {
		member = path
	}
	if member == "" {
		return fault.Invalid("%v", verdict)
	}
	return fault.InvalidMember(member, "%s", problem)
}
