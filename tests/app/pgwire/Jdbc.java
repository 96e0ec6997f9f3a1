import java.sql.*;

/** Asks what a dashboard asks through JDBC, and prints each row as LABEL|value|value. */
public class Jdbc {
    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[0], "ana", arguments[1])) {
            DatabaseMetaData about = connection.getMetaData();
            print("catalog", about.getCatalogs(), "TABLE_CAT");
            print("schema", about.getSchemas(), "TABLE_SCHEM");
            print("table", about.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME", "REMARKS");
            print("column", about.getColumns(null, "public", "people", "%"), "COLUMN_NAME", "TYPE_NAME", "IS_NULLABLE");
            print("key", about.getPrimaryKeys(null, "public", "people"), "COLUMN_NAME");
            print("key", about.getImportedKeys(null, "public", "people"), "FKCOLUMN_NAME");
            print("key", about.getIndexInfo(null, "public", "people", false, true), "INDEX_NAME");
            print("type", about.getTypeInfo(), "TYPE_NAME");
            print("function", about.getFunctions(null, "public", "%"), "FUNCTION_NAME");
            System.out.println("session|" + connection.getSchema() + "|" + connection.isValid(5));
            connection.getTransactionIsolation();

            connection.setAutoCommit(false);
            PreparedStatement statement = connection.prepareStatement(
                "SELECT sex, COUNT(*) AS n, AVG(age) AS age FROM people WHERE age >= ? AND town = ? GROUP BY sex");
            statement.setFetchSize(1);
            statement.setInt(1, 10);
            statement.setString(2, "Ely");
            System.out.println("described|" + statement.getMetaData().getColumnTypeName(2));
            // From the sixth run, the driver names the statement and asks for binary results.
            for (int run = 0; run < 7; run++) print("row", statement.executeQuery(), "sex", "n", "age");
            statement = connection.prepareStatement("SELECT DISTINCT day FROM visits_2020 WHERE day > ?");
            statement.setDate(1, Date.valueOf("2020-01-02"));
            print("day", statement.executeQuery(), "day");
            connection.commit();
        }
    }

    static void print(String label, ResultSet rows, String... columns) throws SQLException {
        while (rows.next()) {
            StringBuilder line = new StringBuilder(label);
            for (String column : columns) line.append('|').append(rows.getString(column));
            System.out.println(line);
        }
    }
}
