package tap

import "testing"

func TestGrouped(t *testing.T) {
	for amount, want := range map[string]string{
		"2500000.25": "2,500,000.25", "100": "100", "-100000": "-100,000", "1000.12345": "1,000.12345", "": "", "1e500": "1e500",
	} {
		if got := Grouped(amount); got != want {
			t.Errorf("%q is written %q", amount, got)
		}
	}
}
