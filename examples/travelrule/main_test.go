package main

func Example() {
	main()
	// Output:
	// 50 USDC is authorized, to eip155:1:0x2222222222222222222222222222222222222222
	// - Transfer
	// - Authorize
	// 5000 USDC is authorized, to eip155:1:0x2222222222222222222222222222222222222222
	// - Transfer
	// - UpdatePolicies
	// - Presentation
	// - Authorize
}
