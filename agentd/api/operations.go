package api

import "time"

// A Key lets a program call the admin API. The event log names it "key:NAME".
type Key struct {
	Name   string   `json:"name" pattern:"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$" patternDescription:"up to 64 letters, digits, dots, dashes and underscores"`
	Scopes []string `json:"scopes" minItems:"1" maxItems:"32"`
	// Budget bounds what it may send.
	Budget *Budget `json:"budget,omitzero"`
	// Key is shown once, when it is made. The node keeps only its hash.
	Key     string    `json:"key,omitempty" readOnly:"true"`
	Created time.Time `json:"created,omitzero" readOnly:"true"`
	Revoked time.Time `json:"revoked,omitzero" readOnly:"true"`
}

// A Webhook is an endpoint that gets every event in order, as Standard Webhooks describes.
type Webhook struct {
	ID  string `json:"id,omitempty" readOnly:"true"`
	URL string `json:"url" maxLength:"2048"`
	// Types are the beginnings of the event types to send, or patterns with a *. With none, all are sent.
	Types []string `json:"types,omitempty" maxItems:"32"`
	// Secret is shown once, when the webhook is added.
	Secret string `json:"secret,omitempty" readOnly:"true"`
	// Delivered is the number of the last event that it is done with.
	Delivered uint64 `json:"delivered,omitzero" readOnly:"true"`
	// Failures counts the attempts at the next event, and Problem is why the last one failed.
	Failures    int       `json:"failures,omitzero" readOnly:"true"`
	Problem     string    `json:"problem,omitempty" readOnly:"true"`
	NextAttempt time.Time `json:"next_attempt,omitzero" readOnly:"true"`
}

// A Replay moves a webhook to an event, which is then sent with all that follow it.
type Replay struct {
	From uint64 `json:"from" minimum:"1"`
}

// A Delivery is the body of a webhook's request.
type Delivery struct {
	Type      string    `json:"type"`
	Timestamp time.Time `json:"timestamp"`
	Data      Event     `json:"data"`
}

// A SignIn is a link that opens the console, once.
type SignIn struct {
	URL     string    `json:"url"`
	Expires time.Time `json:"expires"`
}

// A PassphraseChange locks the wallet with a new passphrase. It proves the
// present secret, since an API key alone must not lead to the private keys.
type PassphraseChange struct {
	// Passphrase, or else KeyFile, the content of the key file, is the present secret.
	Passphrase string `json:"passphrase,omitempty" maxLength:"4096"`
	KeyFile    string `json:"key_file,omitempty" maxLength:"4096"`
	New        string `json:"new" minLength:"8" maxLength:"4096"`
}
