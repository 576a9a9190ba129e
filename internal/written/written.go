// Package written checks the limits in JSON that a user wrote. A decoder takes
// null for absent, and an absent limit allows everything, so a template with an
// unset variable would lift a limit. A peer's messages are not read this way.
package written

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// CheckRequest refuses null and empty limits in a decoded request of the admin API.
func CheckRequest(request any) error { return checkRequest("", request) }

func checkRequest(prefix string, request any) error {
	members, _ := request.(map[string]any)
	for _, name := range slices.Sorted(maps.Keys(members)) {
		var err error
		if name == "connection" && prefix == "" {
			err = checkRequest("connection.", members[name])
		} else if isLimit(name) {
			err = CheckLimits(prefix+name, members[name])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func isLimit(name string) bool {
	return strings.HasPrefix(name, "per_") || strings.HasPrefix(name, "max_") ||
		slices.Contains([]string{"constraints", "limits", "budget", "above", "review_above"}, name)
}

// CheckLimits is [CheckRequest] for a value, at path, that is limits throughout.
func CheckLimits(path string, value any) error {
	switch value := value.(type) {
	case nil:
		return fmt.Errorf("%.128s: must not be null; give it a value, or leave it out", path)
	case []any:
		if slices.Contains(value, nil) {
			return fmt.Errorf("%.128s: must not list null", path)
		}
	case map[string]any:
		if len(value) == 0 && strings.HasSuffix(path, "constraints.limits") {
			return fmt.Errorf("%.128s: must not be empty; give a limit such as per_day, or leave it out", path)
		}
		for _, name := range slices.Sorted(maps.Keys(value)) {
			if err := CheckLimits(path+"."+name, value[name]); err != nil {
				return err
			}
		}
	}
	return nil
}
