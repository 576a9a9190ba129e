package tap

import (
	"crypto/sha256"
	"encoding/hex"
)

// MemoHash returns the text that ties a payment on a chain to the Transfer or
// the Payment with the given message id (TAIP-20).
func MemoHash(messageID string) string {
	sum := sha256.Sum256([]byte(messageID))
	return "tap:1:" + hex.EncodeToString(sum[:])
}
