package main

func Example() {
	main()
	// Output:
	// on its connection: authorized
	// on another: forbidden
	// after the revocation: unauthorized
}
