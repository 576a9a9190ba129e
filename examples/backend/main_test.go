package main

func Example() {
	main()
	// Output:
	// the connection: authorized
	// 400 to did:example:landlord: authorized by key:backend
	// 400 to did:example:stranger: rejected by key:backend
}
