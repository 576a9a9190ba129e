package api

import (
	"encoding/json"
	"time"

	"github.com/shopspring/decimal"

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
)

// A Thread is what connections and transactions have in common.
type Thread struct {
	ID   string `json:"id"`
	Role Role   `json:"role"`
	// Peer is the other node's DID. It is empty until an invitation is answered.
	Peer   string    `json:"peer"`
	State  tap.State `json:"state"`
	Reason string    `json:"reason"`
	// Unencrypted is set if the peer's dialect is "signed".
	Unencrypted bool `json:"unencrypted,omitzero"`
	// ThreadID is the id of the message that opened the thread.
	ThreadID   string       `json:"thread_id"`
	Invitation string       `json:"invitation,omitempty"`
	Agents     []tap.Member `json:"agents,omitempty"`
	// AuthorizationURL is where a person is asked to decide.
	AuthorizationURL string `json:"authorization_url,omitempty"`
	// Flags are irregularities for a person to look at.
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
	// What is a kind of TAP message, or "Expired", "Refused" or "Released".
	What string `json:"what"`
	// By is an API key's name, "peer", "customer" or "node".
	By      string `json:"by"`
	Message string `json:"message,omitempty"`
}

// ThreadFilter selects connections or transactions.
type ThreadFilter struct {
	Paging
	State      tap.State `query:"state" enum:"requested,pending_authorization,pending,authorized,rejected,cancelled,expired,settled,reverted"`
	Role       Role      `query:"role" enum:"requester,authorizer"`
	Connection string    `query:"connection" maxLength:"256" doc:"For transactions: the connection's id."`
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
	// Usage is what is used and left in each current period.
	Usage []tap.Usage `json:"usage,omitempty"`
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

// A Transaction is a Transfer or a Payment.
type Transaction struct {
	Thread
	tap.Transaction
	Connection string `json:"connection,omitempty"`
	// Workflow names the transaction in receipts and disputes.
	Workflow string `json:"workflow,omitempty"`
	// Decision is why the authorizing node decided as it did. Only it has one.
	Decision *Decision `json:"decision,omitzero"`
	// Reserved is what now counts against the connection's limits, in their currency.
	Reserved             decimal.Decimal  `json:"reserved,omitzero"`
	AuthorizationExpires time.Time        `json:"authorization_expires,omitzero"`
	SettlementAsset      tap.Asset        `json:"settlement_asset,omitempty"`
	SettlementAddress    tap.Address      `json:"settlement_address,omitempty"`
	SettlementID         tap.SettlementID `json:"settlement_id,omitempty"`
	SettledAmount        tap.Amount       `json:"settled_amount,omitempty"`
	RevertAddress        tap.Address      `json:"revert_address,omitempty"`
	// Warnings are the requester's own doubts. Only the authorizer decides.
	Warnings []string `json:"warnings,omitempty"`
}

// A Decision is the record of a transaction's checks.
type Decision struct {
	Time      time.Time      `json:"time"`
	Checks    tap.Checks     `json:"checks"`
	Valuation *tap.Valuation `json:"valuation,omitzero"`
	// Usage holds the totals of each period before this transaction.
	Usage []tap.Usage `json:"usage,omitempty"`
}

// TransactionTerms describe a Transfer or a Payment to send.
type TransactionTerms struct {
	// Type is "Transfer" by default.
	Type     tap.Kind     `json:"type,omitempty" enum:"Transfer,Payment"`
	Asset    tap.Asset    `json:"asset,omitempty"`
	Currency tap.Currency `json:"currency,omitempty"`
	Amount   tap.Amount   `json:"amount"`
	// Originator is the connection's principal by default. A Payment's
	// Beneficiary, its merchant, is this node by default.
	Originator      string      `json:"originator,omitempty"`
	Beneficiary     string      `json:"beneficiary,omitempty"`
	BeneficiaryName string      `json:"beneficiary_name,omitempty" maxLength:"256"`
	Purpose         tap.Purpose `json:"purpose,omitempty"`
	CategoryPurpose tap.Purpose `json:"category_purpose,omitempty"`
	Memo            string      `json:"memo,omitempty" maxLength:"1000"`
	Address         tap.Address `json:"settlement_address,omitempty"`
	Value           tap.Money   `json:"value,omitzero"`
	SupportedAssets []tap.Asset `json:"supported_assets,omitempty" maxItems:"64"`
	ExpiresIn       Duration    `json:"expires_in,omitzero"`
}

// TransactionRequest sends a transaction on a connection or, with none, to a
// peer whose operator decides.
type TransactionRequest struct {
	Connection string `json:"connection,omitempty"`
	Peer       string `json:"peer,omitempty"`
	TransactionTerms
	// IdempotencyKey makes a repeat of the request return the first one's
	// transaction. The Idempotency-Key header does the same.
	IdempotencyKey string `json:"idempotency_key,omitempty" maxLength:"256"`
}

// TransactionApproval authorizes a transaction that waits for a person.
type TransactionApproval struct {
	Address tap.Address `json:"settlement_address,omitempty"`
	// Value is what it is worth in the currency of the limits, where no rate says.
	Value tap.Amount `json:"value,omitempty"`
}

// Settlement reports that a transaction was paid.
type Settlement struct {
	SettlementID tap.SettlementID `json:"settlement_id,omitempty"`
	Address      tap.Address      `json:"settlement_address,omitempty"`
	// Amount is what was paid, if less than what was authorized.
	Amount tap.Amount `json:"amount,omitempty"`
}

// Reversal asks for a settled transaction to be paid back.
type Reversal struct {
	Address tap.Address `json:"settlement_address"`
	Reason  string      `json:"reason" minLength:"1" maxLength:"1000"`
}

// A Rate is the price of an asset, or of another currency, in a currency.
type Rate struct {
	Asset    string       `json:"asset"`
	Currency tap.Currency `json:"currency"`
	Price    tap.Amount   `json:"price"`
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
