package testenv

import (
	"fmt"
	"time"
)

// AvoidMidnight waits if the day in UTC is about to end. Real processes have the
// real clock, and midnight resets limits.
func AvoidMidnight() {
	const day = 24 * time.Hour
	if left := time.Until(time.Now().Truncate(day).Add(day)); left < 3*time.Minute {
		fmt.Println("waiting for midnight UTC to pass")
		time.Sleep(left)
	}
}
