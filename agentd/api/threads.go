package api

import (
	"encoding/json"
	"time"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Role is this node's part in a connection or a transaction.
type Role string

// The roles.
const (
	// Requester is the side that asked.
	Requester Role = "requester"
	// Authorizer is the side that was asked, and so the one that decides.
	Authorizer Role = "authorizer"
	// ThirdAgent is an agent that acts in a transaction between two others, such as a custodian.
	ThirdAgent Role = "agent"
)

// A Thread is what connections and transactions have in common.
type Thread struct {
	ID   string `json:"id"`
	Role Role   `json:"role"`
	// Peer is the other node's DID. It is empty until an invitation is answered.
	Peer   string    `json:"peer"`
	State  tap.State `json:"state"`
	Reason string    `json:"reason"`
	// Code says why it was rejected, in a form that does not change. It is empty in any other state.
	Code tap.Code `json:"code"`
	// ShortID stands for ID in any request.
	ShortID string `json:"short_id,omitempty"`
	// Partner says who Peer is to this node.
	Partner PeerBrief `json:"partner,omitzero"`
	// Unencrypted is set if the peer's dialect is "signed".
	Unencrypted bool `json:"unencrypted,omitzero"`
	// ThreadID is the id of the message that opened the thread.
	ThreadID   string       `json:"thread_id"`
	Invitation string       `json:"invitation,omitempty"`
	Agents     []tap.Member `json:"agents,omitempty"`
	// WithheldMembers names, for each party that has some, the members that are sealed as identity data.
	WithheldMembers map[string][]string `json:"withheld_members,omitempty"`
	// AuthorizationURL is where a person is asked to decide.
	AuthorizationURL string `json:"authorization_url,omitempty"`
	// Flags are irregularities for a person to look at. They stay until someone clears them.
	Flags   []string  `json:"flags,omitempty"`
	History []Step    `json:"history"`
	Created time.Time `json:"created"`
	// Erased is set once the parties' personal details are gone.
	Erased bool `json:"erased,omitzero"`
	// Delivery says why a message of the thread is still in the outbox.
	Delivery string `json:"delivery,omitempty"`
}

// A Step is one entry of a thread's timeline.
type Step struct {
	Time time.Time `json:"time"`
	// What is a kind of TAP message, or "Expired", "Refused", "Released", "PoliciesWaived" or "FlagsCleared".
	What string `json:"what"`
	// By is an API key's name, "peer", "customer" or "node".
	By      string `json:"by"`
	Message string `json:"message,omitempty"`
}

// ThreadFilter selects connections or transactions.
type ThreadFilter struct {
	Paging
	State      tap.State `query:"state" enum:"requested,pending_authorization,pending,authorized,rejected,cancelled,expired,settled,reverted"`
	Role       Role      `query:"role" enum:"requester,authorizer,agent"`
	Connection string    `query:"connection" maxLength:"256" doc:"For transactions: the connection's id."`
	Flagged    bool      `query:"flagged" doc:"Only those with flags that nobody has cleared."`
	Peer       string    `query:"peer" maxLength:"8192" doc:"The peer's DID, an earlier DID, or the operator's name for it."`
	Customer   string    `query:"customer" maxLength:"8192" doc:"For transactions: the id of either party, or of the principal."`
	Since      string    `query:"since" maxLength:"64" doc:"For transactions: the first day (UTC), or an RFC 3339 time."`
	Until      string    `query:"until" maxLength:"64" doc:"For transactions: the last day (UTC), or an RFC 3339 time."`
	Min        string    `query:"min" maxLength:"200" doc:"For transactions: the least amount, in each one's own asset."`
	Max        string    `query:"max" maxLength:"200" doc:"For transactions: the greatest amount, in each one's own asset."`
	Search     string    `query:"search" maxLength:"1000" doc:"For transactions: text in a memo, name, reference, id or address."`
}

// Evidence is a message as it was received, and the key that verified it.
type Evidence struct {
	Received time.Time `json:"received"`
	KeyID    string    `json:"key_id"`
	Key      did.JWK   `json:"key"`
	// JWS is the signed message. A peer that does not sign leaves Message instead.
	JWS     string          `json:"jws,omitempty"`
	Message json.RawMessage `json:"message,omitempty"`
	// Envelope is the A2A-Envelope that carried it, less its ciphertext.
	Envelope json.RawMessage `json:"envelope,omitempty"`
	// Withheld is the scope that the reader lacks, if the message is left out.
	Withheld string `json:"withheld,omitempty"`
}

// A Connection lets a requester transact for a principal, within constraints.
type Connection struct {
	Thread
	// ConnectionID is the unpredictable id that the Authorize gave it.
	ConnectionID string          `json:"connection_id,omitempty"`
	Form         tap.Form        `json:"form"`
	Requester    tap.Party       `json:"requester,omitzero"`
	Principal    tap.Party       `json:"principal,omitzero"`
	Constraints  tap.Constraints `json:"constraints"`
	Agreement    string          `json:"agreement,omitempty"`
	// Expires is when the request lapses if it is still undecided.
	Expires time.Time `json:"expires,omitzero"`
	// ReviewAbove makes transactions worth more wait for a person.
	ReviewAbove tap.Amount `json:"review_above,omitempty"`
	// Attached are the transactions that approving the connection authorizes too.
	Attached []string `json:"attached,omitempty"`
	// Limits are those in force: the lowest of the approved ones, which stay in
	// Constraints, the operator's and the customer's.
	Limits tap.Limits `json:"limits,omitzero"`
	// Paused is set while new transactions are rejected.
	Paused bool `json:"paused,omitzero"`
	// ByOperator and ByCustomer are what each has restricted. Only the deciding side has them.
	ByOperator Restriction `json:"by_operator,omitzero"`
	ByCustomer Restriction `json:"by_customer,omitzero"`
	// AssetNames has the names of the allowed assets that this node has symbols for, by id.
	AssetNames map[string]string `json:"asset_names,omitempty"`
	// Usage is what is used and left in each current period.
	Usage []tap.Usage `json:"usage,omitempty"`
	// Warnings are this node's own doubts, which decide nothing.
	Warnings []string `json:"warnings,omitempty"`
	// OpenAuthorizations counts the transactions that are authorized and not yet
	// settled. Only the answer to a cancellation has it.
	OpenAuthorizations *int `json:"open_authorizations,omitzero"`
}

// ConnectionCancellation ends a connection.
type ConnectionCancellation struct {
	Reason string `json:"reason,omitempty" maxLength:"1000"`
	// AndTransactions also cancels its transactions that are not yet settled.
	AndTransactions bool `json:"and_transactions,omitzero"`
}

// ConnectionTerms are what a requester asks for.
type ConnectionTerms struct {
	// For is the principal: the customer on whose behalf the requester will act.
	For         string          `json:"for"`
	ForName     string          `json:"for_name,omitempty" maxLength:"256"`
	Constraints tap.Constraints `json:"constraints,omitzero"`
	Agreement   string          `json:"agreement,omitempty" maxLength:"2048"`
	// Form is the version of TAIP-15 to send. The default is the peer's setting.
	Form         tap.Form           `json:"form,omitempty" enum:"published,draft"`
	Transactions []TransactionTerms `json:"transactions,omitempty" maxItems:"16"`
}

// ConnectionRequest asks a known peer for a connection.
type ConnectionRequest struct {
	Peer string `json:"peer"`
	ConnectionTerms
	// ExpiresIn is how long the peer has to decide. The default is 7 days.
	ExpiresIn Duration `json:"expires_in,omitzero"`
}

// ConnectionApproval approves a connection.
type ConnectionApproval struct {
	ReviewAbove tap.Amount `json:"review_above,omitempty"`
}

// A Rate is the price of an asset, or of another currency, in a currency.
type Rate struct {
	Asset    string       `json:"asset"`
	Currency tap.Currency `json:"currency"`
	Price    tap.Amount   `json:"price"`
	// AssetName is how Asset is shown, as in "USDC on Ethereum".
	AssetName string `json:"asset_name,omitempty" readOnly:"true"`
	// MaxAge is how long the price may be used. A peg has none.
	MaxAge Duration  `json:"max_age,omitzero"`
	Set    time.Time `json:"set,omitzero" readOnly:"true"`
}

// A Consent asks a connection's principal to decide it, on the node's consent page.
type Consent struct {
	Connection string `json:"connection"`
	// URL goes to the requester, who passes it to the customer.
	URL string `json:"url"`
	// Code must reach the customer by the operator's own channel, never through the requester.
	Code         string    `json:"code"`
	AttemptsLeft int       `json:"attempts_left"`
	Expires      time.Time `json:"expires"`
}
