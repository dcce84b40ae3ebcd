"""The least-squares method: any model's curve, drawn as near to the data as it goes."""
