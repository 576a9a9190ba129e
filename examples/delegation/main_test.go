package main

func Example() {
	main()
	// Output:
	// GOOD MORNING!
	// GOOD MORNING!!
	// the third call: failed
	// 2 receipts under 2 tokens, verified: true
}
