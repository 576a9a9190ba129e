package console

import "slices"

type menuGroup struct {
	Title string
	Items []menuItem
}

// A menuItem's Icon is an SVG path in a square of 20.
type menuItem struct{ Path, Label, Icon string }

// Menu returns the sections that the caller has a use for.
func (v view) Menu() []menuGroup {
	daily := []menuItem{
		{"", "Overview", "M3 9l7-6 7 6v8h-5v-5H8v5H3z"},
		{"review", "Review", "M10 3a7 7 0 100 14 7 7 0 000-14zM7 10l2 2 4-4"},
		{"transactions", "Transactions", "M3 7h13l-3-3M17 13H4l3 3"},
		{"send", "Send", "M17 3L3 9l6 2 2 6zM17 3l-8 8"},
	}
	if !v.Caller.Sends() {
		daily = slices.DeleteFunc(daily, func(item menuItem) bool { return item.Path == "send" })
	}
	return []menuGroup{
		{"", daily},
		{"Relationships", []menuItem{
			{"connections", "Connections", "M8 6H6a4 4 0 000 8h2M12 6h2a4 4 0 010 8h-2M7 10h6"},
			{"peers", "Partners", "M3 8l7-5 7 5zM5 11v3M10 11v3M15 11v3M3 17h14"},
			{"customers", "Customers", "M10 3a3 3 0 100 6 3 3 0 000-6zM4 17a6 5 0 0112 0z"},
			{"invitations", "Invitations", "M3 5h14v11H3zM3 6l7 5 7-5"},
		}},
		{"Node", []menuItem{
			{"policies", "Policies", "M10 3l6 2v5c0 3-2 6-6 7-4-1-6-4-6-7V5z"},
			{"rates", "Rates and assets", "M3 14l4-5 4 3 6-7M13 5h4v4"},
			{"outbox", "Outbox", "M3 12v5h14v-5M10 13V3M6 7l4-4 4 4"},
			{"audit", "Audit log", "M5 3h10v14H5zM8 7h4M8 10h4M8 13h2"},
		}},
	}
}
