package wire

import (
	"fmt"
	"time"

	"github.com/peeragent/agentd/protocols/aps"
)

// ClockRefusal returns the refusal of something that its sender dated just now,
// if the sender's clock is too far from this node's, and otherwise nil.
func (c *Codec) ClockRefusal(code aps.Code, sent time.Time) error {
	ahead := sent.Sub(c.DB.Now())
	if ahead.Abs() <= c.Skew {
		return nil
	}
	refusal := Refuse(code, "%s", c.ClocksDiffer(ahead))
	refusal.Clock = true
	if code == aps.EnvelopeInvalid {
		return refusal.For(0) // It concerns one delivery, not the message in it.
	}
	return refusal
}

// ClocksDiffer says in words that a sender's clock is ahead of its receiver's or, if that is negative, behind.
func (c *Codec) ClocksDiffer(ahead time.Duration) string {
	side := "ahead of"
	if ahead < 0 {
		side = "behind"
	}
	const step = 10 * time.Second // Finer figures would change with every try.
	return fmt.Sprintf("the two clocks differ by more than %s: the sender's clock is %s %s the receiver's; set both by NTP",
		c.Skew, ahead.Abs().Round(step), side)
}
