package state

// An Outgoing is a message that a transaction has queued for a peer, and may yet fail to commit.
type Outgoing struct {
	PeerID  string
	Message []byte
}

// Queued notes a message that the transaction has queued.
func (tx *Tx) Queued(o Outgoing) { tx.outgoing = o }

// Forewarn sets the function that hears a transaction's last message while the commit is on its way to disk.
// It may prepare to send the message, and no more. It must not block. A shared store tells it
// nothing, since there a transaction is rehearsed, and another replica may do the sending.
func (db *DB) Forewarn(hear func(Outgoing)) {
	if !db.Shared() {
		db.forewarned.Store(&hear)
	}
}

func (db *DB) foretell(o Outgoing) {
	if hear := db.forewarned.Load(); hear != nil && o.Message != nil {
		(*hear)(o)
	}
}
