package main

func Example() {
	main()
	// Output:
	// authorized
	// 200 USD would exceed the daily limit of 250 USD (200 used, 50 left)
	// authorized
}
