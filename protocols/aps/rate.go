package aps

import (
	"fmt"
	"time"
)

// A Rate is a steady number of messages a minute, and how many may come at once.
type Rate struct {
	PerMinute int `json:"per_minute"`
	Burst     int `json:"burst"`
}

const maxPerMinute = 1_000_000_000

// standardRates is the table of section 23.9.1.
var standardRates = map[Class]Rate{Read: {120, 30}, Invoke: {60, 15}, Delegate: {10, 3}, Transact: {10, 3}, Admin: {5, 1}}

// Rate returns the class's rate at perMinute, with the burst scaled along.
func (c Class) Rate(perMinute int) (Rate, error) {
	standard, known := standardRates[c]
	if !known || perMinute < 1 || perMinute > maxPerMinute {
		return Rate{}, fmt.Errorf("a rate is from 1 to %d a minute, for one of the five classes", maxPerMinute)
	}
	return Rate{perMinute, max(1, int(int64(perMinute)*int64(standard.Burst)/int64(standard.PerMinute)))}, nil
}

// AgreedRate returns the lowest of the rates that the sides state for a class.
// A side that states none has the standard's.
func (c Class) AgreedRate(sides ...map[Class]int) Rate {
	lowest := Rate{PerMinute: maxPerMinute + 1}
	for _, side := range sides {
		rate, err := c.Rate(side[c])
		if err != nil {
			rate = standardRates[c]
		}
		if rate.PerMinute < lowest.PerMinute {
			lowest = rate
		}
	}
	return lowest
}

// Take asks for one message at now. The state of a limiter is a single time,
// at which its whole burst is available again (the generic cell rate
// algorithm), so it can live in a store. Take returns the new state, or how
// long to wait.
func (r Rate) Take(refilled, now time.Time) (next time.Time, wait time.Duration) {
	interval := time.Minute / time.Duration(r.PerMinute)
	window := interval * time.Duration(r.Burst)
	// A state from a slower rate, or from before the clock went back, owes
	// nothing that this rate could not have run up.
	if refilled.Before(now) || refilled.After(now.Add(window+maxClockSlip)) {
		refilled = now
	}
	if wait = refilled.Add(interval).Sub(now) - window; wait > 0 {
		return refilled, wait
	}
	return refilled.Add(interval), 0
}

// maxClockSlip is how far replicas' clocks may differ without resetting a limiter.
const maxClockSlip = time.Second

// Cooldown returns how long a DID is refused after consecutive failed
// authentications (section 23.9.2).
func Cooldown(failures int) time.Duration {
	switch {
	case failures <= 2:
		return 0
	case failures <= 5:
		return 30 * time.Second
	case failures <= 10:
		return 5 * time.Minute
	case failures <= 20:
		return time.Hour
	}
	return 24 * time.Hour
}
