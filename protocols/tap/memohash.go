package tap

import (
	"crypto/sha256"
	"fmt"
)

// MemoHash returns the text that ties a payment on a chain to the Transfer or
// the Payment with the given message id (TAIP-20).
func MemoHash(messageID string) string {
	return fmt.Sprintf("tap:1:%x", sha256.Sum256([]byte(messageID)))
}
