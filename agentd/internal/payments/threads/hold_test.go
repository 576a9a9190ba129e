package threads

import (
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestALossOfEverythingOverlapsOnlyAnotherLoss(t *testing.T) {
	now := time.Now()
	everything, anHour := Loss{Until: now}, Loss{From: now.Add(-time.Hour), Until: now}
	Equal(t, everything.Overlaps(Loss{}, time.Minute), false)
	Equal(t, everything.Overlaps(anHour, time.Minute), true)
	Equal(t, anHour.Overlaps(everything, time.Minute), true)
}
