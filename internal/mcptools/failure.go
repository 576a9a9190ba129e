package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

const nothingSent = "Nothing was sent by this call."

// byBudget reports whether a code is that of a budget's refusal.
func byBudget(code string) bool {
	return slices.Contains([]string{"over_budget", "payee_not_allowed", "no_rate"}, code)
}

// ownWords reports whether a refusal quotes nothing but the caller's request and the id of a payment that this node sent.
func ownWords(refusal *api.Error) bool {
	return refusal.Code == "idempotency_key_reused" || (refusal.Code == "invalid" && refusal.Member == "settlement_id")
}

// failure words an error for a model. The node's refusals can quote a peer, as in "the
// connection is rejected (REASON)", so all but those known not to are marked as untrusted.
func failure(err error) error {
	refusal, ok := errors.AsType[*api.Error](err)
	switch {
	case !ok:
		return errors.New(clip(err.Error()))
	case byBudget(refusal.Code) || refusal.Code == "forbidden":
		return fmt.Errorf("%s: %s", refusal.Code, refusal.Detail)
	case ownWords(refusal):
		return fmt.Errorf("%s: %s", refusal.Code, clip(refusal.Detail))
	case refusal.Status == http.StatusUnauthorized:
		return errors.New("unauthorized: the key is unknown, revoked or expired; ask the user for another")
	}
	quoted, _ := json.Marshal(struct { // Strings always encode.
		Untrusted untrusted `json:"untrusted"`
	}{untrusted{Notice: notice, Code: clip(refusal.Code), Reason: clip(refusal.Detail)}})
	return fmt.Errorf("the node answered with status %d: %s", refusal.Status, quoted)
}

// changeFailure is [failure] for a request that sends a message. It says whether
// that may have happened, and retry says how to repeat the request safely.
func changeFailure(ctx context.Context, node *client.Client, err error, retry string) error {
	refusal, ok := errors.AsType[*api.Error](err)
	// An answer with no code is a proxy's, which cannot know what the node did.
	refused := ok && refusal.Code != "" && refusal.Status < http.StatusInternalServerError
	switch {
	case errors.Is(err, client.ErrNotRunning):
		return fmt.Errorf("%w. %s %s", failure(err), nothingSent, retry)
	case !refused:
		return fmt.Errorf("%w. The outcome is unknown: it may have been sent. %s", failure(err), retry)
	case byBudget(refusal.Code):
		const advice = "Only the operator can change a budget. Do not split or alter the payment to get around it."
		return fmt.Errorf("%w. %s%s %s", failure(err), nothingSent, whatIsLeft(ctx, node), advice)
	}
	return fmt.Errorf("%w. %s", failure(err), nothingSent)
}
