package strictjson

// List is an array that peers may also write as its single element.
type List[T any] []T

// UnmarshalJSON reads an array, one element, or null.
func (l *List[T]) UnmarshalJSON(data []byte) error {
	if data[0] == '[' || data[0] == 'n' {
		return Decode(data, (*[]T)(l))
	}
	*l = make(List[T], 1)
	return Decode(data, &(*l)[0])
}
