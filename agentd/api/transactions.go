package api

import (
	"encoding/json"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/protocols/tap"
)

// A Transaction is a Transfer or a Payment.
type Transaction struct {
	Thread
	tap.Transaction
	Connection string `json:"connection,omitempty"`
	// Reference is the idempotency key that this node sent it under. The peer does not learn it.
	Reference string `json:"reference,omitempty"`
	// AssetName is how the amount's unit is shown: "USDC on Ethereum", a currency's code, or else the asset's id.
	AssetName string `json:"asset_name,omitempty"`
	// AssetNames has the names of the assets that can settle it and that this node has symbols for, by id.
	AssetNames map[string]string `json:"asset_names,omitempty"`
	// Side is whether this node acts for the party that pays, or for the one that is paid.
	Side tap.Side `json:"side,omitempty" enum:"payer,payee"`
	// AuthorizedBy lists the sides that have sent an Authorize.
	AuthorizedBy []tap.Side `json:"authorized_by,omitempty"`
	// AuthorizedAmount is what may be settled, in SettlementAsset if there is one.
	AuthorizedAmount tap.Amount `json:"authorized_amount,omitzero,omitempty"`
	// Refund is set once a Revert has asked for one.
	Refund *tap.Refund `json:"refund,omitzero"`
	// MemoHash is the text for a chain's memo field that ties a payment to the transaction (TAIP-20).
	MemoHash string `json:"memo_hash,omitempty"`
	// Workflow names the transaction in receipts and disputes.
	Workflow string `json:"workflow,omitempty"`
	// Decision is why the authorizing node decided as it did. Only it has one.
	Decision *Decision `json:"decision,omitzero"`
	// Reserved is what now counts against the connection's limits, in their currency.
	Reserved             decimal.Decimal  `json:"reserved,omitzero"`
	AuthorizationExpires time.Time        `json:"authorization_expires,omitzero"`
	SettlementAsset      tap.Asset        `json:"settlement_asset,omitzero,omitempty"`
	SettlementAddress    tap.Address      `json:"settlement_address,omitzero,omitempty"`
	SettlementID         tap.SettlementID `json:"settlement_id,omitzero,omitempty"`
	SettledAmount        tap.Amount       `json:"settled_amount,omitzero,omitempty"`
	RevertAddress        tap.Address      `json:"revert_address,omitzero,omitempty"`
	// Presentations are those received and made, without their identity data.
	Presentations []Presentation `json:"presentations,omitempty"`
	// Policies are what this node and the other agents require of the transaction.
	Policies []Requirement `json:"policies,omitempty"`
	// Warnings are this node's own doubts, which decide nothing.
	Warnings []string `json:"warnings,omitempty"`
}

// A Decision is the record of a transaction's checks.
type Decision struct {
	Time      time.Time      `json:"time"`
	Checks    tap.Checks     `json:"checks"`
	Valuation *tap.Valuation `json:"valuation,omitzero"`
	// Usage holds the totals of each period before this transaction.
	Usage []tap.Usage `json:"usage,omitempty"`
	// Customer is set if the payer has limits of their own.
	Customer *CustomerDecision `json:"customer,omitzero"`
}

// TransactionTerms describe a Transfer or a Payment to send.
type TransactionTerms struct {
	// Type is "Transfer" by default.
	Type     tap.Kind     `json:"type,omitempty" enum:"Transfer,Payment"`
	Asset    tap.Asset    `json:"asset,omitzero,omitempty"`
	Currency tap.Currency `json:"currency,omitzero,omitempty"`
	Amount   tap.Amount   `json:"amount"`
	// Originator is the connection's principal by default. A Payment's
	// Beneficiary, its merchant, is this node by default.
	Originator      string      `json:"originator,omitempty"`
	Beneficiary     string      `json:"beneficiary,omitempty"`
	BeneficiaryName string      `json:"beneficiary_name,omitempty" maxLength:"256"`
	Purpose         tap.Purpose `json:"purpose,omitzero,omitempty"`
	CategoryPurpose tap.Purpose `json:"category_purpose,omitzero,omitempty"`
	Memo            string      `json:"memo,omitempty" maxLength:"1000"`
	Address         tap.Address `json:"settlement_address,omitzero,omitempty"`
	Value           tap.Money   `json:"value,omitzero"`
	SupportedAssets []tap.Asset `json:"supported_assets,omitempty" maxItems:"64"`
	// Prices are supported assets that are not one for one with a Payment's currency.
	Prices    []tap.Price `json:"prices,omitempty" maxItems:"64"`
	ExpiresIn Duration    `json:"expires_in,omitzero"`

	OriginatorName string `json:"originator_name,omitempty" maxLength:"256"`
	OriginatorLEI  string `json:"originator_lei,omitempty" maxLength:"256"`
	BeneficiaryLEI string `json:"beneficiary_lei,omitempty" maxLength:"256"`
	// OriginatorNameHash and BeneficiaryNameHash are made by [tap.NameHash].
	OriginatorNameHash  string `json:"originator_name_hash,omitempty" maxLength:"256"`
	BeneficiaryNameHash string `json:"beneficiary_name_hash,omitempty" maxLength:"256"`
	// Invoice is a Payment's invoice (TAIP-16): an object, or a URL.
	Invoice tap.Invoice `json:"invoice,omitzero"`
	// AttachIdentity attaches the identity data of this node's customer: a Transfer's
	// originator, or a Payment's merchant.
	AttachIdentity bool `json:"attach_identity,omitzero"`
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

// TransactionApproval authorizes a transaction that waits for a person, gives the
// payee's address, or agrees to an open refund.
type TransactionApproval struct {
	Address tap.Address `json:"settlement_address,omitempty"`
	// Asset is the payer's pick among those that can settle a Payment in a currency.
	Asset tap.Asset `json:"settlement_asset,omitempty"`
	// Value is what it is worth in the currency of the limits, where no rate says.
	Value tap.Amount `json:"value,omitempty"`
	// WaivePolicies goes on although one of this node's own policies is unmet.
	WaivePolicies bool `json:"waive_policies,omitzero"`
}

// Settlement reports that a transaction was paid.
type Settlement struct {
	SettlementID tap.SettlementID `json:"settlement_id,omitempty"`
	Address      tap.Address      `json:"settlement_address,omitempty"`
	// Amount is what was paid, if less than what was authorized.
	Amount tap.Amount `json:"amount,omitempty"`
	// WaivePolicies goes on although one of this node's own policies is unmet.
	WaivePolicies bool `json:"waive_policies,omitzero"`
}

// Reversal asks for a settled transaction to be paid back.
type Reversal struct {
	Address tap.Address `json:"settlement_address"`
	Reason  string      `json:"reason" minLength:"1" maxLength:"1000"`
}

// AuthorizationRequest sends the other side's customer to a web page before this side goes on.
type AuthorizationRequest struct {
	URL string `json:"url" maxLength:"2048"`
	// ExpiresIn is how long the page can be used. The default is an hour.
	ExpiresIn Duration `json:"expires_in,omitzero"`
}

// AgentChange adds, replaces, removes or confirms an agent of a transaction.
type AgentChange struct {
	Action string `json:"action" enum:"add,replace,remove,confirm"`
	// Agent is the DID that is added, put in, removed or confirmed.
	Agent string `json:"agent" maxLength:"8192"`
	// Replaces is the DID that "replace" takes out.
	Replaces string `json:"replaces,omitempty" maxLength:"8192"`
	// For is whom the agent acts for. The default is this node.
	For  string `json:"for,omitempty" maxLength:"8192"`
	Role string `json:"role,omitempty" maxLength:"256"`
	Name string `json:"name,omitempty" maxLength:"256"`
	// Proof, for "confirm", is the CACAO by which the agent's account signed the relationship.
	Proof json.RawMessage `json:"proof,omitempty"`
}

// PartyUpdate adds to a party of a transaction.
type PartyUpdate struct {
	Role string `json:"role" enum:"originator,beneficiary,customer,merchant"`
	// ID is needed only for a party that the request left out.
	ID   string `json:"id,omitempty" maxLength:"8192"`
	Name string `json:"name,omitempty" maxLength:"256"`
	LEI  string `json:"lei,omitempty" maxLength:"256"`
	// NameHash is made by [tap.NameHash].
	NameHash string `json:"name_hash,omitempty" maxLength:"256"`
}
